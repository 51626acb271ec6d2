"""Running SED-ML files and COMBINE archives, with exact moments in the place of simulations."""
