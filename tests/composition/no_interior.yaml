# A synthetic mix of plugins whose LP has no interior, on which the simplex method gives up.
time: {start: '2026-01-13 00:00:00', step: 120min, steps: 3, weight: 1}
plugins:
  thermal:
    units:
    - {name: a, p_max_mw: 3, cost_per_mwh: 60, count: 1, no_load_cost_per_h: 5, min_up_h: 1, initial_status_h: -0.5,
      reserve_up_price: 0, activation_up_price: 70, emissions_t_per_mwh: 0.5, bus: north, mttf_h: 1000}
    - {name: b, p_max_mw: 3, cost_per_mwh: -5, count: 2, startup_cost: 0, cost_per_mw2h: 0, shutdown_cost: 3,
      min_up_h: 1, min_down_h: 100, ramp_down_mw_per_h: 0, startup_mw: 3, bus: north, mttf_h: 1000}
  market:
    prices: [-8.59, 38.74, 28.21]
    reserve: {}
    buy_limit_mw: 0
    bus: north
  fleet:
    fleets:
      homes:
        reserve: false
        scale: 2
        site_limit_kw: 1000
        bus: city
        sessions:
        - {arrival: '2026-01-13 04:21:00', departure: '2026-01-13 06:16:00', id: 0, energy_kwh: 15.333317666667,
          max_kw: 10, count: 20, arrival_kwh: 10, battery_kwh: 25.334317666667}
        - {arrival: '2026-01-13 05:34:00', departure: '2026-01-13 11:34:00', id: 1, energy_kwh: 17.999982,
          max_kw: 10, count: 0, arrival_kwh: 10, battery_kwh: 28.000982}
        charging: v2g
    aggregation: profiles
  grid:
    lines:
    - {from_bus: north, to_bus: city, x_pu: 0.1}
    default_bus: city
    lazy: true
    overload_price: 500
    deliverability: nodal
  srr:
    voll: 3000
    vehicles: {availability: 0.5, compensation: 500}
    method: largest_unit
    outage_h: 0.25
  igdt: {target: -5000, starts: 1, sd: 5}
solver: {gap: 0.001, time_limit: 60}
