"""The staged-LP form: how a system states one, how a solver sees it, and how a policy runs."""
