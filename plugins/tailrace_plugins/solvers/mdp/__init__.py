"""Solvers for cyclic (periodic) MDPs under the long-run average cost, or its mean-CVaR.

A "table" is an array [period, state, augmented regime, action], laid out as `tailrace.MdpTables` describes. docs/mdp.md
describes the methods, and cites the paper of Khojaste et al. that they follow.
"""
