-- The disk and the time that each system's runs took, largest first.
-- $min_megabytes = 0: leave out smaller ones
SELECT map, params, method, count(*) AS runs, sum(n_links) AS links,
    coalesce(sum(bytes), 0) / 1e6 AS megabytes, sum(duration) AS seconds
FROM runs
GROUP BY map, params, method
HAVING megabytes >= $min_megabytes
ORDER BY megabytes DESC, map, params, method;
