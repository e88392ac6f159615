"""A plan under one truncation, and how its route and its bond are picked."""
