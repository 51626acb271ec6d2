"""Reading and writing SBML. The only package that knows libsbml. Private."""
