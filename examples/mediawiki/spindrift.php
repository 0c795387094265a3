<?php
// Require this at the end of LocalSettings.php.

$wgUseCdn = true;

// The site's Service. Whichever replica takes a purge tells the others.
$wgCdnServers = [ 'wiki-cache:8080' ];

// Purges must name http URLs, or they are sent as CONNECT. They remove the https copies too.
$wgInternalServer = 'http://wiki.example.org';

// Your cluster's pod network. MediaWiki then takes an editor's address from X-Forwarded-For.
$wgCdnServersNoPurge = [ '10.244.0.0/16' ];
