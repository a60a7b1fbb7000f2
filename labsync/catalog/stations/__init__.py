"""What the catalog holds about stations: the table, health, clocks, visits and requests."""
