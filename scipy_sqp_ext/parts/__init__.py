"""What methods are built from: Hessian models, subproblems, searches and restoration."""
