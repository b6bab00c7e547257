function answer = time_likelihood(request)
  answer = rmfield(fastest_posterior(request), {'inputs', 'bounds', 'order'});
end
