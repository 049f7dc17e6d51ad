"""The everyday suite: fits with an intercept, as a scikit-learn user would make them."""
