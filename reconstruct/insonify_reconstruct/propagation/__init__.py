"""How sound gets from elements to pixels."""
