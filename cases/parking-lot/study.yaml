format: 1
description: Two-stage market clearing on the 24-bus RTS, with two wind farms and a 5,000-space lot.
time: {start: "2026-01-17 00:00", step: 1h, steps: 24, zone: UTC}
plugins:
  load:
    series: load.csv
    shares: {1: 108, 2: 97, 3: 180, 4: 74, 5: 71, 6: 136, 7: 125, 8: 171, 9: 175, 10: 195,
             13: 265, 14: 194, 15: 317, 16: 100, 18: 333, 19: 181, 20: 128}
    voll: 200
  thermal: {units: units.csv, cost_curves: cost_curves.csv}
  grid: {lines: lines.csv}
  renewables:
    series: wind.csv
    plants:
      - {name: south, bus: 2, scale: 400, capacity_mw: 400}
      - {name: north, bus: 22, scale: 400, capacity_mw: 400}
    spillage_cost: 40
  stochastic:
    uncertain:
      renewables: {wind: {ar: [0.9], sd: 1.0, lead_h: 12, correlation: 0.5}}
    scenarios: 500
    keep: 10
    balancing: {response_h: 0.1666667}
solver: {gap: 0.0001, time_limit: 170}
