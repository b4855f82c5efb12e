"""Low-rank tensor completion: the paper's method, and fitting a tensor ring's cores."""
