package schedule

import (
	"archive/zip"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// zoneNames lists the zones of the database that Go's own copy is made from.
func zoneNames(t *testing.T) (names []string) {
	root, err := exec.CommandContext(t.Context(), "go", "env", "GOROOT").Output()
	if err != nil {
		t.Fatal(err)
	}
	database, err := zip.OpenReader(filepath.Join(strings.TrimSpace(string(root)), "lib", "time", "zoneinfo.zip"))
	if err != nil {
		t.Fatal(err)
	}
	defer database.Close()
	for _, file := range database.File {
		names = append(names, file.Name)
	}
	return names
}

// changesOf returns the noons, in UTC, that follow each change of a zone's offset in ten years.
func changesOf(location *time.Location) (changes []time.Time) {
	for day := at("2026-12-01 12:00"); day.Year() < 2037; day = day.AddDate(0, 0, 1) {
		_, before := day.AddDate(0, 0, -1).In(location).Zone()
		if _, after := day.In(location).Zone(); after != before {
			changes = append(changes, day)
		}
	}
	return changes
}

// minute is a time with what a zone's clocks show at it.
type minute struct {
	time.Time
	hour, minute, day int
	weekday           time.Weekday
}

func minutesBetween(from, to time.Time, location *time.Location) (minutes []minute) {
	for m := from.Add(time.Minute); m.Before(to); m = m.Add(time.Minute) {
		_, offset := m.In(location).Zone()
		wall := m.Add(time.Duration(offset) * time.Second)
		minutes = append(minutes, minute{m, wall.Hour(), wall.Minute(), wall.Day(), wall.Weekday()})
	}
	return minutes
}

func TestTicksAroundEveryChangeOfEveryZone(t *testing.T) {
	schedules := map[string]func(m minute) bool{
		"0 9 * * *":       func(m minute) bool { return m.hour == 9 && m.minute == 0 },
		"0 0 * * *":       func(m minute) bool { return m.hour == 0 && m.minute == 0 },
		"15,45 0-3 * * *": func(m minute) bool { return m.hour <= 3 && m.minute%30 == 15 },
		"30 23 * * 4,6":   func(m minute) bool { return m.hour == 23 && m.minute == 30 && (m.weekday == 4 || m.weekday == 6) },
		"0 9 * * 0,5":     func(m minute) bool { return m.hour == 9 && m.minute == 0 && m.weekday%5 == 0 },
		"0 2 2-30/2 * *":  func(m minute) bool { return m.hour == 2 && m.minute == 0 && m.day%2 == 0 },
	}
	checked := 0
	for _, zone := range zoneNames(t) {
		location, err := time.LoadLocation(zone)
		if err != nil {
			t.Fatal(err)
		}
		parsedSchedules := map[string]*Schedule{}
		for text := range schedules {
			parsedSchedules[text] = parsed(t, text, zone)
		}
		for _, change := range changesOf(location) {
			from, to := change.Add(-48*time.Hour), change.Add(24*time.Hour)
			minutes := minutesBetween(from, to, location)
			for text, matches := range schedules {
				var got, want []time.Time
				for _, m := range minutes {
					if matches(m) {
						want = append(want, m.Time)
					}
				}
				for tick := parsedSchedules[text].Next(from); tick.Before(to); tick = parsedSchedules[text].Next(tick) {
					got = append(got, tick)
				}
				if checked++; !slices.EqualFunc(got, want, time.Time.Equal) {
					t.Fatalf("%s in %s: got %v, want %v", text, zone, got, want)
				}
			}
		}
	}
	if checked < 10_000 {
		t.Errorf("only %d cases were checked", checked)
	}
}

func TestFarTicks(t *testing.T) {
	for _, c := range []struct{ ticks, zone, after, want string }{
		{"0 9 30 4 *", "Africa/Cairo", "2026-12-01 00:00", "2027-04-30 06:00"},
		{"0 0 29 2 *", "Europe/Paris", "2096-03-01 00:00", "2104-02-28 23:00"},
		{"0 12 1 1 *", "America/New_York", "2040-12-31 06:00", "2041-01-01 17:00"},
	} {
		if got := parsed(t, c.ticks, c.zone).Next(at(c.after)); !got.Equal(at(c.want)) {
			t.Errorf("%+v: got %s", c, got.UTC())
		}
	}
}
