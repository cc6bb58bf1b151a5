format: 1
description: >-
  An aggregator bids 100,000 vehicles from noon to noon under price uncertainty, with a synthetic
  price history.
time: {start: "2026-01-13 12:00", step: 1h, days: 1, zone: UTC}
plugins:
  market: {prices: synthetic_prices.csv}
  fleet:
    vehicles: 100000
    seed: 1
    charging: v2g
    efficiency: 0.9
    discharge_efficiency: 0.91
    degradation_cost: 25
    classes:
      - {name: N1, share: 0.05, battery_kwh: 23, max_kw: 3, v2g_kw: 1.5, kwh_per_km: 0.1854}
      - {name: N2, share: 0.05, battery_kwh: 85, max_kw: 10, v2g_kw: 5, kwh_per_km: 0.5867}
      - {name: PEV, share: 0.1, battery_kwh: 8.2, max_kw: 3, v2g_kw: 1.5, kwh_per_km: 0.1562}
      - {name: EREV, share: 0.1, battery_kwh: 17, max_kw: 3, v2g_kw: 1.5, kwh_per_km: 0.253}
      - {name: L7e, share: 0.2, battery_kwh: 8.7, max_kw: 3, v2g_kw: 1.5, kwh_per_km: 0.1122}
      - {name: M1, share: 0.5, battery_kwh: 29, max_kw: 3, v2g_kw: 1.5, kwh_per_km: 0.1608}
  igdt:
    contract_price: 35
    history_days: 28
    target: 5000
    windfall: 19000
    starts: 6
variants:
  opportunistic: {plugins.igdt.bid: opportunistic}
  neutral: {plugins.igdt: {contract_price: 35}}
  radius: {plugins.igdt: {contract_price: 35, radius: 1}}
  pooled: {plugins.fleet.aggregation: pooled}
  backtest:
    plugins.fleet.vehicles: 2000
    plugins.fleet.scale: 50
    plugins.igdt: {contract_price: 35, radius: 1, backtest: {first: 2026-01-07, last: 2026-01-13}}
sweeps:
  radius:
    description: Profit at the forecast and at the worst prices, as the radius grows.
    grid:
      case: [radius]
      plugins.igdt.radius: [0, 0.5, 1, 2, 4]
    show: [igdt_profit, igdt_worst_profit, fleet_discharged_mwh]
