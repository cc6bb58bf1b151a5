format: 1
description: >-
  Energy, contingency reserve, regulation and ramping in one model, on the 24-bus IEEE RTS with
  1,200 MW of wind and three fleets of 45,000 vehicles in all.
time: {start: "2026-01-13 00:00", step: 1h, steps: 24, zone: UTC}
plugins:
  load:
    series: load.csv
    voll: 7500
    shares:
      {1: 108, 2: 97, 3: 180, 4: 74, 5: 71, 6: 136, 7: 125, 8: 171, 9: 175, 10: 195, 13: 265,
       14: 194, 15: 317, 16: 100, 18: 333, 19: 181, 20: 128}
  thermal: {units: units.csv}
  renewables:
    series: wind.csv
    plants:
      - {name: north, bus: 22, scale: 900, capacity_mw: 900}
      - {name: east, bus: 23, scale: 300, capacity_mw: 300}
  fleet:
    efficiency: 0.9
    max_kw: 7
    battery_kwh: 60
    fleets:
      plug-and-charge: {vehicles: 1500, scale: 10, seed: 1, bus: 18, charging: immediate}
      smart:
        vehicles: 2000
        scale: 10
        seed: 2
        bus: 13
        charging: smart
        reserve: {interruption: {capacity_price: 0.5}, down: {capacity_price: 0.5}}
      v2g:
        vehicles: 1000
        scale: 10
        seed: 3
        bus: 8
        charging: smart
        min_soc: 0.3
        reserve:
          interruption: {capacity_price: 0.5}
          v2g: {capacity_price: 1}
          down: {capacity_price: 0.5}
  grid:
    buses: buses.csv
    lines: lines.csv
    deliverability: nodal
    deliverable_products: [fru, frd, regulation_up, regulation_down]
  srr:
    voll: 7500
    vehicles:
      compensation: 125
      battery_wear: {cost_per_kwh: 100, cycles: 1000, depth: 0.8}
  reserves:
    products:
      regulation_up: {share_of_load: 0.01, response_h: 0.0833, duration_h: 0.25}
      regulation_down: {direction: down, share_of_load: 0.01, response_h: 0.0833, duration_h: 0.25}
  frp:
    uncertainty_mw: 30
    demand_curve: [{mw: 10, price: 50}]
    shortfall_price: 250
solver: {gap: 0.002, time_limit: 300}
variants:
  no-vehicle-reserve:
    plugins.fleet.fleets.smart.reserve: false
    plugins.fleet.fleets.v2g.reserve: false
  no-network: {plugins.grid: false}
  zonal: {plugins.grid.deliverability: zonal}
  hourly-requirement: {plugins.srr.method: paper}
  largest-unit: {plugins.srr.method: largest_unit}
sweeps:
  ramp-uncertainty:
    description: What the vehicles' reserve saves as the ramp requirement grows.
    grid: {plugins.frp.uncertainty_mw: [30, 60, 120], vehicles: [no-vehicle-reserve, base]}
    baseline: {vehicles: no-vehicle-reserve}
