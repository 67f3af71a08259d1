"""From what is named as a beam to codes, switch tables or captures."""
