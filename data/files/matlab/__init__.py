"""A small, bounded subset of MATLAB. Text is parsed into trees and evaluated here, never run."""
