"""Ways through a horizon that is too long for one solve."""
