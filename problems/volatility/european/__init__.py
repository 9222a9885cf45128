"""The equations for European options, on the square of call and put prices."""
