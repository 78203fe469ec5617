"""Run a lab's own strategy, which is a plain function, as if it were one of ours."""
