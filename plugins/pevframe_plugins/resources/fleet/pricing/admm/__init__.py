"""Finds a large fleet's schedules and their prices together, by ADMM.

Column generation needs hundreds of rounds where reserve and a site's limit tie many steps together,
and each round solves every vehicle's LP. The alternating direction method of multipliers takes
about a hundred cheap iterations on the whole LP, in the form of OSQP (Stellato et al., 2020). For
rows lower <= G x <= upper, with scaled duals y and a penalty rho:

    x = argmin cost x / rho + |G x - z + y|^2 / 2
    z = clip(G x + y, lower, upper),    y += G x - z

`vehicles` has these steps for the vehicles, and `master` for the rest of the study. They meet in
the first step, which holds the fleet's totals equal to the sums over its vehicles. The multipliers
of those equations are the prices.

No iterate is trusted. The schedules become profiles that every vehicle can follow, and the bound
of `storage_bound` holds for any prices and duals.
"""
