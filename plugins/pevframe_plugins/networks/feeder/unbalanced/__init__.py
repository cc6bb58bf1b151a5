"""The three-phase feeder: an exact AC power flow, whose tangents are the rows of the linear model.

start here      feeder, which has what the plugin's hooks do
inputs          data applies the study's options to the circuit, and network holds the parts
                below for it
power flow      nodal is the linear circuit, and load_models and controls what is not linear.
                power_flow solves them together, and gives derivatives. state makes that a
                function of the study's quantities, with connections and limits
linear model    stage_state writes one stage's variables and balance. firm_limits and estimates
                add tangents to it, with a back_off if they stall, and model runs them in
                the refine loop
for others      headroom, for `robust` and `hosting`
afterwards      readings, results and prices, and the audit in check and check_engine
"""
