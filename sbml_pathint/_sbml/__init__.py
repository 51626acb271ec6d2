"""Files to reaction networks and back. The only user of libsbml."""
