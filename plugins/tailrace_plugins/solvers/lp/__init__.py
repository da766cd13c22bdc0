"""The one way to solve linear and mixed-integer programs. Every answer that leaves this package has been checked.

`solver.BatchSolver` solves many instances of a `program.Program`, and `solver.solve_once` a single one.
docs/lp.md describes the method.
"""
