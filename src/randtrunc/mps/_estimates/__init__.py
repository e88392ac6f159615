"""From runs to a result: expectation values with their error bars."""
