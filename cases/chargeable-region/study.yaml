format: 1
description: Hourly caps on charging at 12 nodes of the IEEE 123 feeder, safe whatever is drawn.
time: {start: "2026-01-13 00:00", step: 1h, steps: 24, zone: UTC}
plugins:
  feeder:
    lines: lines.csv
    buses: buses.csv
    kv: 4.16
    substation: "150"
    substation_pu: 1.0125
    load_profile: load.csv
    load_scale: 0.8138                # the paper's peak of 2.84 MW
    capacitors: capacitors.csv
    reactive_support: compensators.csv
    price: 0                          # the paper counts losses and compensation only
    loss_price: 100
  fleet:
    vehicles: 600
    bus: ["6", "17", "30", "39", "50", "59", "66", "75", "85", "96", "104", "114"]
    charging: immediate
    classes: [{max_kw: 4, share: 0.25}, {max_kw: 6, share: 0.5}, {max_kw: 8, share: 0.25}]
    travel: {model: commute, log_miles: {mean: 3.816, sd: 0.6}}
    kwh_per_km: 0.2
    battery_kwh: 60
    efficiency: 0.9
  robust:
    sets:
      active: {input: feeder.load_mw, deviation: 0.2, total: {up: 0.05}, daily: {up: 0.05}}
      reactive: {input: feeder.load_mvar, deviation: 0.2, total: {up: 0.05}, daily: {up: 0.05}}
  chargeable_region: {compensation: 100, confidence: 0.99, samples: 4000}
solver: {gap: 0.001, time_limit: 600}
variants:
  case1: {}
  case2: {plugins.fleet.price_following: {share: 0.5, prices: load.csv}}
  case3: {plugins.fleet.price_following: {share: 0.5, prices: load.csv}, plugins.fleet.vehicles: 750}
  box: {plugins.chargeable_region.confidence: 1}
  smart: {plugins.fleet.charging: smart}
  uncapped: {plugins.chargeable_region: false, plugins.robust: false}
sweeps:
  penetration:
    description: Chargeability and delay as the fleet grows, without and with a response to price.
    grid:
      plugins.fleet.vehicles: [600, 750, 900]
      case: [case1, case2]
    show: [chargeability, delayed_mwh]
