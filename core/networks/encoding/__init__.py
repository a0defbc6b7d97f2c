"""How a data set, with its layers and known maps, becomes the input of a network with learned summaries."""
