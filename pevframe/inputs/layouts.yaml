# Publishers' series that load as downloaded. Each entry has the form of one under a study's
# `layouts`, and the first that fits a file is used. docs/layouts.md lists them for users.

ENTSO-E:
  # It heads the local clock "CET" all year. Sequence 1 is the coupled day-ahead auction.
  <<: &entsoe
    columns: {time: "MTU*"}
    date_order: dmy
    where: {Sequence: ["*Sequence 1", Without Sequence]}
    prefer: ["Day-ahead Price*"]
  recognised_by: ["MTU*CET*"]
  zone: Europe/Brussels
ENTSO-E in UTC: {<<: *entsoe, recognised_by: ["MTU*UTC*"], zone: UTC}
ENTSO-E in EET: {<<: *entsoe, recognised_by: ["MTU*EET*"], zone: Europe/Athens}
ENTSO-E in WET: {<<: *entsoe, recognised_by: ["MTU*WET*"], zone: Europe/Lisbon}

SMARD:
  recognised_by: ["Datum von|Start date", "*[€/MWh]*"]
  columns: {time: "Datum von|Start date"}
  zone: Europe/Berlin
  prefer: ["Deutschland*|Germany*", "*[€/MWh]*"]

Nord Pool Elspot:
  # Every area is on the Norwegian clock, Finland and the Baltic states too.
  recognised_by: [Hours, "SYS|Oslo|Kr.sand|SE3|DK1"]
  zone: Europe/Oslo
  date_order: dmy
Nord Pool Data Portal:
  recognised_by: ["Delivery Start (CET)"]
  columns: {time: "Delivery Start (CET)"}
  zone: Europe/Oslo

Energi Data Service:
  recognised_by: ["HourUTC|TimeUTC", "SpotPrice*|DayAheadPrice*"]
  columns: {time: "HourUTC|TimeUTC"}
  unit: {"*PriceEUR": EUR/MWh, "*PriceDKK": DKK/MWh}
  prefer: ["*PriceEUR"]

Ember:
  recognised_by: ["Datetime (UTC)", "Price (EUR/MWhe)"]
  prefer: ["Price (EUR/MWhe)"]

Octopus Agile:
  recognised_by: [Period from, "Agile * price*"]
  zone: Europe/London
  date_order: dmy
  prefer: ["Agile Import price*"]
Octopus API:
  recognised_by: [valid_from, value_inc_vat]
  unit: {"value_*_vat": p/kWh}
  prefer: [value_inc_vat]

NESO demand:
  # The other columns are parts and variants of national demand, so their sum would mean nothing.
  <<: &great_britain
    columns: {date: Settlement Date, interval: Settlement Period}
    resolution: 30min
    zone: Europe/London
  recognised_by: [Settlement Date, Settlement Period, ND, TSD]
  prefer: [ND]
GB settlement periods: {<<: *great_britain, recognised_by: [Settlement Date, Settlement Period]}

AEMO:
  # Market time is UTC+10 all year, in every region.
  recognised_by: [SETTLEMENTDATE, "RRP|TOTALDEMAND"]
  columns: {time: SETTLEMENTDATE}
  zone: UTC+10:00
  time_marks: end
  unit: {RRP: AUD/MWh, TOTALDEMAND: MW}
  prefer: [RRP, TOTALDEMAND]

PJM:
  recognised_by: [datetime_beginning_utc]
  columns: {time: datetime_beginning_utc}
  date_order: mdy
  where: {row_is_current: "true"}
  unit: {"*_lmp_*|*_price_*": USD/MWh}
  prefer: [total_lmp_da, total_lmp_rt]

ERCOT:
  recognised_by: [Delivery Date, "Delivery Hour|Hour Ending", Settlement Point Price]
  columns:
    date: Delivery Date
    hour_ending: Delivery Hour|Hour Ending
    interval: Delivery Interval
    repeated_hour_flag: Repeated Hour Flag|DSTFlag
  zone: America/Chicago
  date_order: mdy
  unit: {Settlement Point Price: USD/MWh}
  prefer: [Settlement Point Price]

NYISO real-time prices:
  # The header is that of the hourly files, but these times are ends, some off the 5-minute grid.
  <<: &new_york
    zone: America/New_York
    date_order: mdy
    ignore: ["*PTID"]
  recognised_by: [Time Stamp, "LBMP ($/MWHr)"]
  with_cell: {Time Stamp: "*:05*|*:35*"}
  time_marks: end
  resolution: 5min
  prefer: ["LBMP ($/MWHr)"]
NYISO hourly prices:
  <<: *new_york
  recognised_by: [Time Stamp, "LBMP ($/MWHr)"]
  prefer: ["LBMP ($/MWHr)"]
NYISO load:
  <<: *new_york
  recognised_by: [Time Stamp, PTID, "Load|Integrated Load"]
  unit: {"*Load": MW}
NYISO real-time report:
  <<: *new_york
  recognised_by: [RTD End Time Stamp, "RTD * LBMP"]
  resolution: 5min
  unit: {"* LBMP": USD/MWh}
  prefer: ["* LBMP"]
NYISO hourly report:
  <<: *new_york
  recognised_by: [Eastern Date Hour, "* LBMP"]
  unit: {"* LBMP": USD/MWh}
  prefer: ["* LBMP"]

CAISO OASIS prices:
  # The price is in a column named MW, VALUE or PRC. The other rows are its parts.
  recognised_by: [INTERVALSTARTTIME_GMT, LMP_TYPE]
  columns: {time: INTERVALSTARTTIME_GMT}
  where: {LMP_TYPE: LMP}
  unit: {"MW|VALUE|PRC": USD/MWh}
  prefer: ["MW|VALUE|PRC"]
CAISO OASIS demand:
  recognised_by: [INTERVALSTARTTIME_GMT, TAC_AREA_NAME, MW]
  columns: {time: INTERVALSTARTTIME_GMT}
  prefer: [MW]
