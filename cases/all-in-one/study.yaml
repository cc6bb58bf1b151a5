format: 1
description: >-
  Every method in one model: outage risk, ramping, scenarios with a parking lot, a feeder with
  charging caps, new PV and an upgrade, price risk on imports, and a CO2 cap. A small synthetic
  system.
time: {start: "2026-06-16 00:00", step: 6h, steps: 4, zone: UTC}
plugins:
  grid: {lines: lines.csv, default_bus: city}
  feeder:
    kv: 10
    upstream_bus: city
    lines:
      - {from_bus: substation, to_bus: village, r_ohm: 1.5, x_ohm: 1}
      - {from_bus: village, to_bus: farm, r_ohm: 2, x_ohm: 1}
    buses: [{name: village, load_mw: 0.7, load_mvar: 0.2}, {name: farm, load_mw: 0.4, load_mvar: 0.1}]
    load_profile: {file: series.csv, column: feeder}
    loss_segments: 4
  reinforcement:
    candidates:
      - {name: cable, lines: village-farm, factor: 1.25, investment: 120000, lifetime_years: 40,
         interest_rate: 0.05}
  hosting: {}
  load: {series: {file: series.csv, column: load}, shares: {city: 1}, voll: 3000}
  thermal:
    units:
      - {name: coal, bus: north, p_max_mw: 20, p_min_mw: 4, cost_per_mwh: 25, no_load_cost_per_h: 20,
         startup_cost: 200, ramp_up_mw_per_h: 30, ramp_down_mw_per_h: 30, mttf_h: 900,
         reserve_up_price: 2, reserve_down_price: 1, emissions_t_per_mwh: 0.9}
      - {name: gas, bus: city, p_max_mw: 16, p_min_mw: 2, cost_per_mwh: 45, no_load_cost_per_h: 30,
         startup_cost: 60, ramp_up_mw_per_h: 60, ramp_down_mw_per_h: 60, mttf_h: 1200,
         reserve_up_price: 3, reserve_down_price: 1, emissions_t_per_mwh: 0.4}
      - {name: peaker, bus: city, p_max_mw: 10, p_min_mw: 0.2, cost_per_mwh: 90, no_load_cost_per_h: 25,
         startup_cost: 20, ramp_up_mw_per_h: 120, ramp_down_mw_per_h: 120, mttf_h: 450,
         reserve_up_price: 4, reserve_down_price: 2, emissions_t_per_mwh: 0.7}
  renewables:
    series: {file: series.csv, column: wind}
    plants: [{name: wind, bus: north, capacity_mw: 12}]
  storage:
    units: [{name: battery, bus: city, power_mw: 1, energy_mwh: 6, charge_efficiency: 0.9}]
    sizing: [{name: battery, annual_cost: 50000, existing_size: 1, max_size: 4}]
  converter:
    units:
      - {name: electrolyser, from_bus: north, max_mw: 2, cost_per_mwh: -40, emissions_t_per_mwh: -0.2,
         reserve_up_price: 1, reserve_down_price: 1}
  policy:
    caps:
      co2: {of: emissions, max: 300, excess_price: 60}
  hydro:
    plants: [{name: dam, bus: west, p_max_mw: 3, storage_mwh: 60, initial_mwh: 30, inflow_mw: 1}]
  market:
    prices: {file: series.csv, column: price}
    buy_limit_mw: 6
    sell_limit_mw: 0
    firm: true
  tariff:
    bus: west
    energy_price_per_kwh: 0.035
    demand_charges: {peak: {price_per_kw: 6}}
    import_limit_kw: 1500
    export_limit_kw: 0
  fleet:
    efficiency: 0.9
    fleets:
      homes: {vehicles: 20, scale: 25, seed: 1, bus: farm, charging: immediate, max_kw: 7}
      mall: {travel: {model: lot}, vehicles: 6, scale: 40, seed: 2, bus: city, charging: v2g, max_kw: 11}
  parking_lot:
    fleets: [mall]
    energy: {price: 12}
    reserve: {up_price: 1, down_price: 0.5, activation_up_price: 12}
  reserves:
    products:
      regulation: {share_of_load: 0.03, response_h: 0.1, deployable: false, shortfall_price: 500}
  ev_reserve:
    primary_mw: 0.3
    largest_unit_mw: 4
    tertiary: {providers: [thermal, hydro]}
    shortfall_price: 500
  srr: {voll: 3000}
  frp: {uncertainty_mw: 2, shortfall_price: 250}
  stochastic:
    uncertain:
      load: {series: {calm: [16, 26, 28, 32], windy: [16, 24, 26, 30]}}
      renewables: {series: {calm: [4, 2, 1, 2], windy: [8, 6, 5, 8]}}
  robust:
    sets:
      feeder-load: {input: feeder.load_mw, deviation: 0.1}
  chargeable_region: {samples: 100, compensation: 20}
  robust_dg:
    technologies:
      pv:
        buses: [farm]
        unit_mw: 0.25
        max_mw: 4
        investment_per_mw: 600000
        lifetime_years: 25
        profile: {file: series.csv, column: sun}
        highest_profile: {file: series.csv, column: clear_sky}
      diesel:
        buses: [farm]
        unit_mw: 0.2
        max_mw: 0.4
        investment_per_mw: 1500000
        lifetime_years: 15
        cost_per_mwh: 250
    samples: 100
  igdt: {radius: 1, sd: 8, correlation: 0.9}
solver: {gap: 0.0001, time_limit: 600}
variants:
  rolling:
    # The variants build the cable that the study chooses, so that each takes one solve and not three.
    <<: &cable {plugins.reinforcement.built: [cable], plugins.feeder.upgraded: {village-farm: 1.25}}
    plugins.rolling: {window_h: 12, look_ahead_h: 6}
  replay:
    <<: *cable
    plugins.rolling: {window_h: 12, look_ahead_h: 6}
    plugins.replay: {compare: false}
    plugins.frp: false
  no-grid:
    <<: *cable
    plugins.grid: false
    plugins.tariff.bus: city
    plugins.thermal.units.0.bus: city
    plugins.renewables.plants.0.bus: city
    plugins.hydro.plants.0.bus: city
    plugins.converter.units.0.from_bus: city
  no-feeder:
    plugins.feeder: false
    plugins.hosting: false
    plugins.reinforcement: false
    plugins.robust_dg: false
    plugins.robust.sets.feeder-load: null
    plugins.fleet.fleets.homes.bus: city
  no-load: {<<: *cable, plugins.load: false, plugins.stochastic.uncertain.load: null}
  no-thermal: {<<: *cable, plugins.thermal: false}
  no-renewables: {<<: *cable, plugins.renewables: false, plugins.stochastic.uncertain.renewables: null}
  no-storage: {<<: *cable, plugins.storage: false}
  no-hydro: {<<: *cable, plugins.hydro: false}
  no-converter: {<<: *cable, plugins.converter: false}
  no-policy: {<<: *cable, plugins.policy: false}
  no-market: {<<: *cable, plugins.market: false, plugins.igdt: false}
  no-tariff: {<<: *cable, plugins.tariff: false}
  no-fleet: {<<: *cable, plugins.fleet: false, plugins.parking_lot: false, plugins.chargeable_region: false}
  no-parking_lot: {<<: *cable, plugins.parking_lot: false}
  no-reserves: {<<: *cable, plugins.reserves: false}
  no-ev_reserve: {<<: *cable, plugins.ev_reserve: false}
  no-srr: {<<: *cable, plugins.srr: false}
  no-frp: {<<: *cable, plugins.frp: false}
  no-stochastic: {<<: *cable, plugins.stochastic: false}
  no-robust: {<<: *cable, plugins.robust: false, plugins.chargeable_region: false}
  no-chargeable_region: {<<: *cable, plugins.chargeable_region: false}
  no-robust_dg: {<<: *cable, plugins.robust_dg: false}
  no-igdt: {<<: *cable, plugins.igdt: false}
  no-hosting: {<<: *cable, plugins.hosting: false}
  no-reinforcement: {plugins.reinforcement: false}
sweeps:
  switch-off:
    description: What each plugin adds to the cost, or saves.
    grid:
      study:
        [base, no-load, no-thermal, no-renewables, no-storage, no-hydro, no-converter, no-market,
         no-tariff, no-fleet, no-parking_lot, no-grid, no-feeder, no-reserves, no-srr, no-frp,
         no-ev_reserve, no-policy, no-stochastic, no-robust, no-chargeable_region, no-robust_dg,
         no-igdt, no-reinforcement, no-hosting]
    baseline: {study: base}
    show: [eens_mwh, dg_pv_mw, market_bought_mwh]
