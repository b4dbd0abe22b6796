"""Numbers to a stated accuracy, on meshes that are made for them."""
