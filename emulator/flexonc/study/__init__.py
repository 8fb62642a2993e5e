"""Many runs: sweeps, and the evaluation of the paper."""
