format: 1
description: A synthetic study as the first release read it. Never edit this folder.
time: {start: "2026-10-25 02:00+02:00", step: 1h, steps: 2, zone: Europe/Berlin}
plugins:
  load: {series: load.csv, voll: 1000}
  thermal: {units: units.csv}
  fleet: {sessions: sessions.csv, charging: smart, efficiency: 1.0}
  reserves:
    products:
      spinning: {requirement_mw: 10}
solver: {gap: 0, time_limit: 60, threads: 1}
variants:
  dumb: {plugins.fleet.charging: immediate}
