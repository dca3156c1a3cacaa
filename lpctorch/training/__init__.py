"""The solver under Lightning. Only this package imports it."""
