import type { Vocabulary } from "../directives.ts";

export const SQUID: Vocabulary = {
  carried: `include if else endif configuration_includes_quoted_values http_port https_port httpd_accel_host httpd_accel_port
    httpd_accel_single_host httpd_accel_uses_host_header httpd_accel_with_proxy proxy_protocol_access follow_x_forwarded_for
    acl_uses_indirect_client forwarded_for acl http_access adapted_http_access http_access2 http_reply_access miss_access
    ssl_bump auth_param cache_peer cache_host cache_peer_access cache_peer_domain cache_host_domain always_direct never_direct
    prefer_direct nonhierarchical_direct hierarchy_stoplist icp_port icp_access htcp_port htcp_access htcp_clr_access
    icp_query_timeout maximum_icp_query_timeout forward_max_tries connect_timeout peer_connect_timeout read_timeout cache no_cache
    store_miss send_hit refresh_pattern max_stale negative_ttl offline_mode esi_parser httpd_accel_surrogate_id cache_mem
    cache_dir memory_replacement_policy cache_replacement_policy maximum_object_size minimum_object_size cache_swap_low
    cache_swap_high delay_pools delay_class delay_parameters delay_access request_header_access reply_header_access header_access
    request_header_replace reply_header_replace header_replace request_header_add reply_header_add request_header_max_size
    request_body_max_size request_timeout write_timeout client_idle_pconn_timeout persistent_request_timeout shutdown_lifetime
    client_ip_max_connections access_log cache_access_log emulate_httpd_log strip_query_terms visible_hostname`,
  unknown: "no directive of Squid 2.5 to 6 has this name",
  unsupported: [
    {
      outcome: "dropped",
      reason: "no helper program or adaptation service runs; whatever it blocked or rewrote now passes unchanged",
      names: `url_rewrite_* redirect_* redirector_* location_rewrite_* store_id_* storeurl_* external_* icap_* ecap_* adaptation_* loadable_modules`,
    },
    {
      outcome: "dropped",
      reason: "clients log in by Basic credentials alone, from any address",
      names: "authenticate_* auth_schemes ident_*",
    },
    {
      outcome: "dropped",
      reason: "TLS has fixed modern settings, and tunnels are not looked into; see the tls fields",
      names: "ssl* tls_* on_unsupported_protocol",
    },
    {
      outcome: "dropped",
      reason: "only HTTP is served",
      names: "ftp_* wais_* icon_directory global_internal_static short_icon_urls mime_table",
    },
    {
      outcome: "dropped",
      reason: "addresses, packet marks and redirection belong to the cluster's network",
      names: `tcp_* udp_* wccp* clientside_* mark_client_* qos_flows zph_* spoof_client_ip tproxy_* client_dst_passthru
        host_verify_strict accept_filter eui_lookup httpd_accel_no_pmtu_disc`,
    },
    {
      outcome: "dropped",
      reason: "names are resolved as the pod resolves them; set dnsConfig or hostAliases in podTemplate",
      names: `dns_* *_dns_ttl cache_dns_program hosts_file append_domain ignore_unknown_nameservers ipcache_* fqdncache_size
        check_hostnames allow_underscore balance_on_multiple_ip happy_eyeballs_*`,
    },
    {
      outcome: "dropped",
      reason: "neighbours are found by ICP and HTCP queries to each, and judged by their answers and failures",
      names: `digest_* mcast_* netdb_* query_icmp test_reachability pinger_* minimum_direct_* minimum_icp_query_timeout
        background_ping_rate icp_hit_stale neighbor_type_domain dead_peer_timeout announce_* as_whois_server`,
    },
    {
      outcome: "dropped",
      reason: "error pages are HTML in a ConfigMap; see errorPages",
      names: "error_* err_* deny_info email_err_data cache_mgr mail_*",
    },
    {
      outcome: "dropped",
      reason: "the access log has fixed formats, and holds every request with its client's address",
      names: `logformat log_* *_log_* referer_log useragent_log forward_log cache_store_log client_netmask stats_collection note`,
    },
    {
      outcome: "dropped",
      reason:
        "a response's size has no cap, uploads are not slowed, and pools start full; see delayPools and rateLimits",
      names: `reply_body_max_size reply_header_max_size client_delay_* response_delay_* delay_initial_bucket_level delay_pool_uses_indirect_client`,
    },
    {
      outcome: "dropped",
      reason: "messages, validation and connections follow the RFCs, with no switch",
      names: `via *_persistent_connections persistent_connection_after_error *pconn* half_closed_clients pipeline_prefetch
        client_lifetime forward_timeout request_start_timeout connect_retries maximum_single_addr_tries retry_on_error
        relaxed_header_parser uri_whitespace request_entities broken_* extension_methods server_http11 upgrade_http0.9
        ignore_expect_100 force_request_body_continuation http_upgrade_request_protocols chunked_request_body_max_size
        vary_ignore_expire cache_vary update_headers ie_refresh refresh_all_ims refresh_stale_hit ignore_ims_on_miss
        cache_miss_revalidate minimum_expiry_time *_accel_surrogate_remote`,
    },
    {
      outcome: "not needed",
      reason: "misses are always collapsed, reloads revalidate, and ranges are fetched in slices",
      names: "collapsed_forwarding* reload_into_ims range_offset_limit quick_abort_* read_ahead_gap",
    },
    {
      outcome: "not needed",
      reason: "a replica lays out its own memory and disk",
      names: `maximum_object_size_in_memory memory_* store_* cache_swap_* max_open_disk_fds shared_* diskd_program unlinkd_program
        zero_buffers client_db client_request_buffer_max_size paranoid_hit_validation`,
    },
    {
      outcome: "not needed",
      reason: "the admin listener serves status and metrics, and no version is shown to clients",
      names: "snmp_* cachemgr_passwd high_*_warning httpd_suppress_version_string",
    },
    {
      outcome: "not needed",
      reason: "Kubernetes runs the processes and keeps their logs; for more cores, raise replicas",
      names: `workers cpu_affinity_map hopeless_kid_revival_delay pid_filename coredump_dir chroot umask cache_effective_*
        max_filedesc* sleep_after_fork windows_* incoming_* min_*_poll_cnt unique_hostname hostname_aliases cache_log
        debug_options logfile_* buffered_logs`,
    },
  ],
};
