"""One state's tensors: gates and cuts on them, and observables between them."""
