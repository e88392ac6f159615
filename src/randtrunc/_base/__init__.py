"""Helpers that know nothing about truncation. Every other layer may import them."""
