function best = best_time(work, seconds)
% The least mean time of a call over blocks of 50 ms, as `timed` in harness.py.
  best = Inf;
  started = tic;
  while isinf(best) || toc(started) < seconds
    block = tic;
    calls = 0;
    while calls == 0 || toc(block) < 0.05
      value = work();
      calls = calls + 1;
    end
    best = min(best, toc(block) / calls);
  end
end
