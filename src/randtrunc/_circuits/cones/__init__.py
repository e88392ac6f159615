"""The gates that matter for each term of an observable."""
