"""From a program to steps on neighbouring places of a line."""
