<?php
// Require this in wp-config.php, before wp-settings.php.

// The site's Service, to which the Proxy Cache Purge plugin sends its purges.
define( 'VHP_VARNISH_IP', 'blog-cache:8080' );

// TLS ends before WordPress, which would otherwise redirect https visitors to https for ever.
if ( ( $_SERVER['HTTP_X_FORWARDED_PROTO'] ?? '' ) === 'https' ) {
	$_SERVER['HTTPS'] = 'on';
}
