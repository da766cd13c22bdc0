"""The interface through which every solver solves LPs and MIPs. Each solution is verified before it is returned.

`solver.BatchSolver` solves many instances of a `program.Program`, and `solver.solve_once` solves a single one.
docs/methods/lp.md describes the methods.
"""
