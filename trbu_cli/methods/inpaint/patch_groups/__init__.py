"""Non-local low-rank inpainting: a patch's holes are inferred from a group of similar patches.

A group is modelled as a Gaussian with the group's own mean m and the covariance C = S + ε·P, where
S is the sample covariance and P a prior that decays with distance. `GroupSettings` can taper S and
add a nugget. Each patch x of the group gets

    x_missing = m_missing + C_missing,observed · C_observed,observed⁻¹ · (x_observed − m_observed)

This is one step of iteratively reweighted least squares on log det(S + ε·P), a surrogate for the
group's rank. Overlapping estimates are averaged, and ε falls from round to round.
"""
