"""The balanced feeder: a linear DistFlow model, corrected by a true AC power flow.

A line from bus i to bus j, away from the substation, obeys the DistFlow equations of Baran and Wu.
We take them from J. Zhao's thesis (Hong Kong Polytechnic University, 2017, eq. 2.9 to 2.11):

    P = (P of the lines that leave j) - p[j] + r l
    Q = (Q of the lines that leave j) - q[j] + x l
    v[j] = v[i] - 2 (r P + x Q) + (r² + x²) l
    l = (P² + Q²) / v[i]

P and Q are the flows at i, p and q net injections, v the squared voltage, l the squared current,
and r and x the line's impedance, all per unit on 1 MVA. The whole package uses these symbols, and
"Zhao" is that thesis. Only the last equation is not linear. With l = 0 the model is LinDistFlow,
whose flows and voltages we call lossless.

    start here      feeder, which has what the plugin's hooks do
    inputs          network turns the tables into a per-unit tree, and inputs connects that to
                    the study
    linear model    distflow writes one stage's rows, losses and piecewise approximate l, and
                    limits lists the limits on voltages, ratings and the import, which soft prices
    refinement      model compares each solution with the AC power flow of ac. margins moves each
                    limit until AC just keeps it, or as a last resort cuts adds a tangent.
                    circumstances describes a limit that cannot be met
    for `robust`    envelope bounds the AC power flow over a set of loads, and proof hands that out
    afterwards      results, and the audit in check and check_circuit
"""
