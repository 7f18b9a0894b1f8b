def local_cluster(**options):
    from distributed import LocalCluster

    return LocalCluster(host="127.0.0.1", dashboard_address=None, threads_per_worker=1, **options)
