# A household with one lossless battery that serves only its own load, and tells the coordinator so.
use strict;
use warnings;
use JSON::PP;
use List::Util qw(min max);

$| = 1;    # Without this, answers wait in a buffer and the run waits with them.
my ($battery, $hours, $step, @demand_kw);

while (my $line = <STDIN>) {
    my $event = decode_json($line);
    my @actions;
    if ($event->{event} eq 'start') {
        ($battery, $hours) = ($event->{setup}{batteries}[0], $event->{setup}{step_hours});
    }
    elsif ($event->{event} eq 'measurement') {
        ($step, @demand_kw) = ($event->{step});
        my $stored_kwh = $event->{values}{stored_kwh}[0];
        for my $net_kw (@{ $event->{values}{net_load_kw} }) {
            my $charge_kw    = min(max(-$net_kw, 0), $battery->{charge_kw}, ($battery->{capacity_kwh} - $stored_kwh) / $hours);
            my $discharge_kw = min(max($net_kw, 0), $battery->{discharge_kw}, $stored_kwh / $hours);
            my $set_points   = { charge_kw => [$charge_kw], discharge_kw => [$discharge_kw] };
            push @actions, { action => 'apply', values => $set_points } unless @demand_kw;
            $stored_kwh += ($charge_kw - $discharge_kw) * $hours;
            push @demand_kw, $net_kw + $charge_kw - $discharge_kw;
        }
    }
    elsif ($event->{event} eq 'received' && $event->{message}{step} == $step) {
        my %reply = $event->{message}{kind} eq 'signal' ? (kind => 'plan', demand_kw => \@demand_kw) : (kind => 'ack');
        my $message = { %reply, step => $step, round => $event->{message}{round} };
        push @actions, { action => 'send', to => 'coordinator', message => $message };
    }
    print encode_json(\@actions), "\n";
}
