format: 1
description: >-
  What 3 million vehicles are worth as reserve to a 60 GW system like Great Britain's, over a
  synthetic winter week in half hours.
time: {start: "2026-01-12 00:00", step: 30min, days: 7, zone: Europe/London}
plugins:
  load:
    series: {file: synthetic-week.csv, column: demand}
    voll: 3000
  renewables:
    series: {file: synthetic-week.csv, column: wind}
    scale: 12000  # installed MW
  thermal: {units: units-inth.csv, cost_curves: cost-curves.csv}
  fleet:
    sessions: synthetic-sessions.csv  # one day of a million vehicles
    fold: day
    scale: 3
    charging: smart
    max_kw: 2
    battery_kwh: 20
    min_soc: 0.2
    efficiency: 0.95
    aggregation: pooled
  ev_reserve:
    primary_mw: 1900
    secondary: {within_ramp: true}
    shortfall_price: 1000
    fast_charging: {vehicles: 3000000}
solver: {gap: 0.005, time_limit: 100}
variants:
  # The six modes. The study itself is g2v-yr.
  uch-nr: {plugins.fleet.charging: immediate, plugins.ev_reserve.vehicle_role: false}
  uch-yr: {plugins.fleet.charging: immediate}
  g2v-nr: {plugins.ev_reserve.vehicle_role: false}
  g2v-yr: {}
  v2g-nr: {plugins.fleet.charging: v2g, plugins.ev_reserve.vehicle_role: false}
  v2g-yr: {plugins.fleet.charging: v2g}
  no-ev: {plugins.fleet: false, plugins.ev_reserve.fast_charging: null}
  # The three generation mixes. The study itself is inth.
  inth: {}
  flth: {plugins.thermal.units: units-flth.csv}
  hyth: {plugins.thermal.units: units-hyth.csv, plugins.hydro: {plants: hydro.csv}}
  # Only schedules that can be split among the vehicles.
  deliverable: {plugins.fleet.aggregation: auto}
  # Day by day, with nuclear units free to stop, for series of your own of any length.
  rolling:
    plugins.rolling: {window_h: 24, look_ahead_h: 12}
    plugins.thermal.units: units-inth-cycling.csv
sweeps:
  modes:
    description: The six modes, without wind and with 12 GW (Figs. 5, 6 and 8 of the paper).
    grid:
      wind: {0%: {plugins.renewables.scale: 0}, 20%: {}}
      mode: [no-ev, uch-nr, uch-yr, g2v-nr, g2v-yr, v2g-nr, v2g-yr]
    baseline: {mode: uch-nr}
    show: [emissions_t, curtailed_mwh, vehicle_reserve_share]
  inth: &by-wind
    description: >-
      What G2V-YR saves over G2V-NR, by charger capacity and wind capacity as shares of peak demand
      (Figs. 9 to 13 of the paper).
    grid:
      ev:
        0%: {plugins.fleet.scale: 0, plugins.ev_reserve.fast_charging.vehicles: 0}
        10%: {plugins.fleet.scale: 3, plugins.ev_reserve.fast_charging.vehicles: 3000000}
        20%: {plugins.fleet.scale: 6, plugins.ev_reserve.fast_charging.vehicles: 6000000}
        30%: {plugins.fleet.scale: 9, plugins.ev_reserve.fast_charging.vehicles: 9000000}
        40%: {plugins.fleet.scale: 12, plugins.ev_reserve.fast_charging.vehicles: 12000000}
        50%: {plugins.fleet.scale: 15, plugins.ev_reserve.fast_charging.vehicles: 15000000}
        60%: {plugins.fleet.scale: 18, plugins.ev_reserve.fast_charging.vehicles: 18000000}
      wind:
        0%: {plugins.renewables.scale: 0}
        10%: {plugins.renewables.scale: 6000}
        20%: {plugins.renewables.scale: 12000}
        30%: {plugins.renewables.scale: 18000}
        40%: {plugins.renewables.scale: 24000}
        50%: {plugins.renewables.scale: 30000}
        60%: {plugins.renewables.scale: 36000}
      mode: [g2v-nr, g2v-yr]
    set: {solver.gap: 0.01}
    baseline: {mode: g2v-nr}
    show: [curtailed_mwh, emissions_t]
  flth:
    <<: *by-wind
    set: {solver.gap: 0.01, plugins.thermal.units: units-flth.csv}
  hyth:
    <<: *by-wind
    set: {solver.gap: 0.01, plugins.thermal.units: units-hyth.csv, plugins.hydro: {plants: hydro.csv}}
