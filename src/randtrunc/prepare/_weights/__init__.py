"""What is asked of a batch, its members' weights, and the estimate that they give."""
