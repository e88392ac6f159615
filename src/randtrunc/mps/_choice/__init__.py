"""Choosing the route and the bond that give the best answer within the budget."""
