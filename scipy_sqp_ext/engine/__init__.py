"""What all methods share: the loop, the KKT test, Hessian models, searches and restoration."""
