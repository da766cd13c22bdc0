"""The cyclic MDP form: how a system states one, how a solver sees it, and how a policy runs."""
