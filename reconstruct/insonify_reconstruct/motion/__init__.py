"""How far the object moved between the shots of a ring, from reciprocity."""
