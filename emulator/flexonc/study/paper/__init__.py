"""The evaluation of the paper: its experiments, its figures and its claims."""
