"""The columns of MATPOWER's matrices, under the names that case files use for them."""

BUS = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN".split()  # noqa: SIM905
GEN = (  # noqa: SIM905
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"
).split()
BRANCH = (  # noqa: SIM905
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX"
).split()
COST = "MODEL STARTUP SHUTDOWN NCOST COST".split()  # noqa: SIM905
DCLINE = (  # noqa: SIM905
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1"
).split()

_BUS_TYPES = {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4}
_COST_MODELS = {"PW_LINEAR": 1, "POLYNOMIAL": 2}

INDEX_FUNCTIONS = {
    "idx_bus": [*_BUS_TYPES.values(), *range(1, 18)],
    "idx_brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    "idx_gen": [*range(1, 11), *range(22, 26), *range(11, 22)],
    "idx_cost": [*_COST_MODELS.values(), *range(1, 6)],
}
"""What each returns, in the order of its outputs, which is not always that of the columns."""

CONSTANTS = _BUS_TYPES | _COST_MODELS
CONSTANTS |= {name: at for each in (BUS, GEN, BRANCH, COST) for at, name in enumerate(each, 1)}
"""What `define_constants` defines."""
