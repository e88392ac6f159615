"""From a program and a state to plans, and what a checkpoint knows them by."""
