format: 1
description: >-
  How many electric vehicles a synthetic three-phase low-voltage feeder of 63 homes can host,
  uncontrolled and smart, and how much more each house can draw.
time: {start: "2026-01-13 00:00", step: 1h, days: 1, zone: Europe/London}
plugins:
  opendss: {file: estate.dss}   # synthetic
  feeder:                       # limits and prices are assumed
    v_min_pu: 0.94
    v_max_pu: 1.1
    price: [110, 100, 95, 92, 96, 112, 150, 190, 200, 180, 170, 165, 160, 162, 168, 185, 260, 300, 280, 240, 200, 170, 140, 120]
  fleet:                        # synthetic commuters, with assumed times and chargers
    vehicles: 15
    spread_by_load: true
    charging: immediate
    max_kw: 7.4
    battery_kwh: 60
    efficiency: 0.92
    travel: {arrival: {mean: 18, sd: 1.5}, departure: {mean: 7.5, sd: 1}}
  hosting:
    vehicles: {precision: 0.05}
solver: {time_limit: 600}
variants:
  envelope: {plugins.hosting: {direction: both}}
  one-per-home: {plugins.fleet.vehicles: 63}
