"""New meshes of a domain, with cells of the size and the stretch that a metric asks for."""
